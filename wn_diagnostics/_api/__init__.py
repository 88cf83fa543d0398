"""The public functions that run tests: `test_whiteness`, `table`, `select_var_order`, `screen`."""
