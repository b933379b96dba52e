"""An import-linter contract: from outside a folder, only its `__init__` is imported."""

from importlinter import Contract, ContractCheck, output


class FrontDoors(Contract):
    def check(self, graph, verbose):
        ours = {name for name in graph.modules if name.startswith("apdbench.")}
        packages = {name.rpartition(".")[0] for name in ours}
        private = {name for name in packages if "._" in name}
        found = [
            f"{importer} -> {imported}"
            for imported in sorted(ours)
            if (folder := imported.rpartition(".")[0]) in private
            for importer in sorted(graph.find_modules_that_directly_import(imported))
            # A front door may lead on into its own sub-folders.
            if not f"{importer}.".startswith(f"{folder}.")
            and not (importer in packages and folder.startswith(f"{importer}."))
        ]
        return ContractCheck(kept=not found, metadata={"found": found})

    def render_broken_contract(self, check):
        for line in check.metadata["found"]:
            output.print_error(line)
