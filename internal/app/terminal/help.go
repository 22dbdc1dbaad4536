package terminal

import (
	"slices"

	"github.com/alecthomas/kong"
)

// standardSpelling turns the other usual ways to ask for help or the version into the program's
// own: "help dlq list" and "dlq help" into --help, and --version into the command "version", or
// the reverse for a program that has no such command.
func standardSpelling(program *kong.Node, args []string) []string {
	if len(args) == 0 {
		return args
	}
	if args[0] == "--version" || args[0] == "version" {
		if subcommand(program, "version") != nil {
			return slices.Concat([]string{"version"}, args[1:])
		}
		return slices.Concat([]string{"--version"}, args[1:])
	}
	node := program
	for _, word := range args {
		// After a command that has no subcommands, "help" is an argument, such as a file.
		if word == "help" && (node == program || len(node.Children) > 0) {
			topic := slices.DeleteFunc(slices.Clone(args), func(w string) bool { return w == word })
			return append(topic, "--help")
		}
		node = subcommand(node, word)
		if node == nil {
			break
		}
	}
	return args
}

func subcommand(parent *kong.Node, name string) *kong.Node {
	for _, child := range parent.Children {
		if child.Name == name {
			return child
		}
	}
	return nil
}
