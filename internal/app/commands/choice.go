package commands

import (
	"slices"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// rulesChoice is the rules that a command was given, if any.
type rulesChoice struct {
	named *rules.Rules
	// byFlag is set if they came from --rules, and not from TUPLESYNC_RULES.
	byFlag bool
}

func chooseRules(name string, parsed *kong.Context) (rulesChoice, error) {
	if name == "" {
		return rulesChoice{}, nil
	}
	named, err := rules.Load(name)
	if err != nil {
		return rulesChoice{}, terminal.Usage(err)
	}
	return rulesChoice{named: named, byFlag: wasTyped(parsed, "rules")}, nil
}

// wasTyped reports whether a flag was on the command line.
func wasTyped(parsed *kong.Context, flag string) bool {
	return slices.ContainsFunc(parsed.Path, func(p *kong.Path) bool {
		return p.Flag != nil && p.Flag.Name == flag && !p.Resolved
	})
}

// against returns the rules to use with a ledger, or nil to use its own. If TUPLESYNC_RULES names
// rules that the ledger has left, the variable is out of date and must not undo that change.
func (c rulesChoice) against(console terminal.Console, l *ledger.Ledger) *rules.Rules {
	if c.named == nil || c.byFlag {
		return c.named
	}
	var left bool
	l.Read(func(v projection.View) { left = v.HasLeft(c.named) })
	if !left {
		return c.named
	}
	console.Note("the ledger has left the rules %q for %q, which are used: "+
		"update TUPLESYNC_RULES, or change back with `tuplesync repair --rules`",
		c.named.Name, l.Rules().Name)
	return nil
}
