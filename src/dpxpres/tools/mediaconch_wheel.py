"""Makes the `mediaconch` wheel a program: POLICY FILE in, one XML report out.

In a process of its own, a crash or hang of the library costs one verdict and not the whole run.
"""

import sys


def main(policy: str, file: str) -> None:
    import mediaconch

    try:
        checker = mediaconch.MediaConch()
        checker.set_force_analyze(True)
        checker.set_mil_option("ParseSpeed", "0")
        checker.set_format(mediaconch.Format.xml)
        checker.add_policy(policy)
        report = checker.get_report(checker.add_file(file))
    except mediaconch.MediaConchException as error:  # A BaseException.
        sys.exit(str(error))
    sys.stdout.buffer.write(report.encode())


if __name__ == "__main__":
    main(*sys.argv[1:])
