from hypothesis import HealthCheck, settings

settings.register_profile(
    "vesmat", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("vesmat")
