"""Measurements that write their own tables into the pages under docs/."""
