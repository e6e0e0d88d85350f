"""From a config to studies, their cells, and the tasks that simulate them."""
