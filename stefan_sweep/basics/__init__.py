"""What every other package may use. It knows nothing of the model.

| Module | Job |
|---|---|
| `errors` | Start here: our errors and warnings. |
| `console` | Showing them as messages, in a program of ours. |
| `progress` | A progress bar. |
| `streams`, `spelling` | Standard streams that are closed or full, or whose encoding has no α. |
| `process` | Settings that a process inherits, and its ties to its parent and children. |
| `floating_point` | The handling of underflow and its like, whatever a caller has set. |
| `folders` | The cache, and the home, temporary and working folders. |
| `resources` | The files that ship with the package. |
"""
