"""What tests run in a worker process, which must be able to import it."""


def decisions(policy, path):
    run = policy.start()
    return [run.step(seen) for seen in path]
