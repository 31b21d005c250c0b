from tests.cases.conftest import refusal, write

__all__ = ["refusal", "write"]
