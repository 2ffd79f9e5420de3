.PHONY: demo test setup lint

demo test setup:
	@launch/$@.sh

lint:
	@launch/setup.sh lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
