"""Compare concealers: measures, cases, tables, pictures and pages."""
