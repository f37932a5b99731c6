from bnppl.core.interrupt import exit_on_interrupt


def main() -> None:
    exit_on_interrupt()
    from bnppl.cli.main import main as run

    run()


if __name__ == "__main__":
    main()
