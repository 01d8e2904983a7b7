"""Results as files, tables, figures and TensorBoard events."""
