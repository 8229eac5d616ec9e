"""Ready-made controllers, drives and scenarios: ordinary diagrams of library blocks."""
