"""Completion in bash. click's own script puts a name on the command line unquoted, and names come from vendors."""

import os

from click.shell_completion import BashComplete, CompletionItem, add_completion_class


class _QuotingBash(BashComplete):
    source_template = """\
%(complete_func)s() {
    local kind value
    COMPREPLY=()
    while IFS=, read -r kind value; do
        case $kind in
            dir) compopt -o dirnames ;;
            file) compopt -o default ;;
            plain) printf -v value %%q "$value"; COMPREPLY+=("$value") ;;
        esac
    done < <(COMP_WORDS="${COMP_WORDS[*]}" COMP_CWORD=$COMP_CWORD %(complete_var)s=bash_complete "$1")
}
complete -o nosort -F %(complete_func)s %(prog_name)s
"""

    def get_completion_args(self) -> tuple[list[str], str]:
        """Bash passes the words as typed: `~` is still there, and `--root=DIR` has become three words."""
        words, incomplete = super().get_completion_args()
        return [os.path.expanduser(word) for word in words if word != "="], incomplete

    def format_completion(self, item: CompletionItem) -> str:
        return "" if "\n" in item.value else super().format_completion(item)


def register() -> None:
    add_completion_class(_QuotingBash)
