"""Reading the files of ids that staff export: `text` and `xlsx` give rows, `table` their sense."""
