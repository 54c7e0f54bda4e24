"""This package has three ways to run the same job: in this process, in local workers, and on a Dask cluster."""
