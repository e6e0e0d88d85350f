"""What people type and save, checked and turned into plain values.

| Module | Job |
|---|---|
| `values` | Start here: a `Key` declares a setting, and its `ValueType` checks what was typed. |
| `lists`, `ranges` | Keys that take several values. |
| `paths` | Paths with `~` and `$NAME`. |
| `text` | A file's bytes and text, in any of the usual encodings. |
| `yaml_file` | A config, with every scalar left as it was typed. |
| `columns` | The numbers in delimited text, workbooks and arrays. |

Input that is wrong raises an `InputError` with the cause and the remedy. The readers learn no new
guess: a file that is in doubt is refused in the same way.
"""
