"""The Makefile of a folder of exports."""

from .manifest import MARK

MAKEFILE = f"""\
# {MARK}. `make test` builds and runs the self-test of every export in this folder.
# For another processor, set CC, CFLAGS and LDFLAGS, and set RUN to the command that starts a program on it.
CFLAGS = -std=c99 -O2 -Wall -Wextra -Werror
NAMES = $(basename $(wildcard *-selftest.c))

# Compilers for Windows add .exe to a program's name. Those that target MSVC have no libm, and MinGW needs none.
TARGET := $(shell $(CC) -dumpmachine 2>&1)
ifneq ($(findstring -mingw,$(TARGET))$(findstring -windows-,$(TARGET)),)
EXE = .exe
else
EXE =
LDLIBS = -lm
endif
TESTS = $(NAMES:=$(EXE))

all: $(TESTS)

%-selftest$(EXE): %-selftest.c %.c %.h
\t$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $*-selftest.c $*.c $(LDLIBS)

test: $(TESTS)
\t@status=0; for program in $(TESTS); do $(RUN) ./$$program || status=1; done; exit $$status

clean:
\trm -f $(NAMES) $(NAMES:=.exe) $(NAMES:=.pdb)

.PHONY: all test clean
"""
