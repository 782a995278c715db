# Each target is a task of tasks.py, which holds the logic and needs no make.
PYTHON ?= python3
VENV ?= .venv
TASK := QLIB_VENV="$(VENV)" $(if $(SEEDS),SEEDS="$(SEEDS)") $(PYTHON) tasks.py

WITH_ARGS := report lab coverage-study
WITH_ONLY := notebooks reseed
PLAIN := install lint quick test test-site test-wheel test-git portable colab bench lock check-lock
.PHONY: $(WITH_ARGS) $(WITH_ONLY) $(PLAIN)

$(WITH_ARGS):
	$(TASK) $@ $(ARGS)

$(WITH_ONLY):
	$(TASK) $@ $(if $(ONLY),--only $(ONLY))

$(PLAIN):
	$(TASK) $@
