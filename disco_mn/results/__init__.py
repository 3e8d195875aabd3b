"""The result record, its rows in CSV, and how runs are grouped, summed up and charted."""
