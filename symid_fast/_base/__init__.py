"""What every layer needs: errors, checks, the compiled kernel, atomic writes and pickling."""
