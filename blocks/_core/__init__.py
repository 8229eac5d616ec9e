"""What every block stands on: parameters, ports, tracing, errors."""
