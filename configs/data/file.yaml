# Your own table: give data.path and data.horizon.
name: file
