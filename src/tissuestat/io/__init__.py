"""Read the exports of imaging software."""
