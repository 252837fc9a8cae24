"""From a small subset of Python to the text of LLVM's intermediate representation."""
