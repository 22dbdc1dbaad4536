package commands

import "github.com/tuplesync/tuplesync/internal/app/terminal"

type completionCommand struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"One of ${enum}."`
}

func (completionCommand) Help() string {
	return `Examples:

  eval "$(tuplesync completion bash)"
  tuplesync completion fish | source`
}

// completionLines make each shell call tuplesync itself for the choices.
var completionLines = map[string]string{
	"bash": "complete -o default -C tuplesync tuplesync",
	"zsh": "autoload -U +X compinit bashcompinit; (( $+functions[compdef] )) || compinit; " +
		"bashcompinit; complete -o default -C tuplesync tuplesync",
	"fish": `complete -c tuplesync -a '(env COMP_LINE=(commandline -cp) tuplesync)'`,
}

func (c completionCommand) Run(console terminal.Console) error {
	console.Line("%s", completionLines[c.Shell])
	return nil
}
