"""Writing the kernel as LLVM IR. Nothing here runs it."""
