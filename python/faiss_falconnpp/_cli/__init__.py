"""The `faiss-falconnpp` command, and the measuring code that benchmarks/ shares."""
