"""Reads one layer of a layout file as a shape. Only a case with a mask imports these modules and their libraries."""
