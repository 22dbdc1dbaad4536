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
	// byFlag is set where they were typed, and do not come from TUPLESYNC_RULES.
	byFlag bool
}

func chooseRules(name string, parsed *kong.Context) (rulesChoice, error) {
	if name == "" {
		return rulesChoice{}, nil
	}
	named, err := rules.Load(name)
	byFlag := slices.ContainsFunc(parsed.Path, func(p *kong.Path) bool { return p.Flag != nil && p.Flag.Name == "rules" && !p.Resolved })
	return rulesChoice{named: named, byFlag: byFlag}, terminal.Usage(err)
}

// against returns nil for the ledger's own rules. A variable that names rules which the
// ledger has left is a leftover, and must not undo the change.
func (c rulesChoice) against(console terminal.Console, l *ledger.Ledger) *rules.Rules {
	if c.named == nil || c.byFlag {
		return c.named
	}
	var left bool
	l.Read(func(v projection.View) { left = v.HasLeft(c.named) })
	if !left {
		return c.named
	}
	console.Note("the ledger has left the rules %q for %q, which are used: update TUPLESYNC_RULES, or change back with `tuplesync repair --rules`",
		c.named.Name, l.Rules().Name)
	return nil
}
