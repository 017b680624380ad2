"""A folder per page, and the parts that pages share. Templates, styles and scripts lie beside their code."""
