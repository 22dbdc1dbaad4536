package commands

import (
	"fmt"
	"io"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// planReport prints a comparison. Foreign tuples are printed as they are read, even in JSON.
// In a store that has just been taken over they are nearly all, and too many to hold.
type planReport struct {
	console  terminal.Console
	progress *terminal.Progress
	json     bool
	prune    []string

	// begun is set once the JSON object and its list of foreign tuples are open.
	begun bool
}

func (p *planReport) foreign(key tuple.Key) {
	p.progress.Clear()
	switch {
	case p.json:
		separator := ",\n    "
		if !p.begun {
			separator = "{\n  \"foreign\": [\n    "
			p.begun = true
		}
		// If the output is broken, finish fails too and reports it.
		_, _ = io.WriteString(p.console.Out, separator)
		_ = json.MarshalWrite(p.console.Out, key)
	case !slices.Contains(p.prune, tuple.Type(key.Object)):
		printTuples(p.console, "?", []tuple.Key{key}, "foreign")
	}
}

func (p *planReport) plan(plan drift.Plan) {
	if p.json {
		return
	}
	printTuples(p.console, "!", plan.Forbidden, "wanted, and forbidden by the model")
	printTuples(p.console, "+", plan.Missing, "missing")
	printTuples(p.console, "-", plan.Lingering, "lingering")
	printTuples(p.console, "-", plan.Pruned, "foreign, to prune")
	p.effects(plan.Effects)
	p.console.Line("%s read: %d missing, %d lingering, %d foreign (%d to prune), %d forbidden.",
		count(plan.Scanned, "tuple"), len(plan.Missing), len(plan.Lingering),
		plan.Foreign, len(plan.Pruned), len(plan.Forbidden))
}

func (p *planReport) effects(effects rulechange.Effects) {
	printTuples(p.console, "^", effects.Gains, "access gained")
	printTuples(p.console, "v", effects.Losses, "access lost, unless it comes by another way")
	for _, found := range returnsOf(effects.Withheld) {
		p.console.Line("! %s  (withheld: %s; to allow it, send its event again)",
			found.Key, found.Reason)
	}
	for _, found := range returnsOf(effects.Blocked) {
		p.console.Line("! %s  (in the way: %s; revoke it, or grant it again)",
			found.Key, found.Reason)
	}
}

// accessReturn is a tuple that would give back what an event took away.
type accessReturn struct {
	tuple.Key
	Reason string `json:"reason"`
}

func returnsOf(all []rulechange.Return) []accessReturn {
	returns := make([]accessReturn, len(all))
	for i, found := range all {
		by := found.Removal.By
		took := "took away"
		if found.Removal.Guessed {
			took = "may have taken away; its facts are compacted, so that is assumed"
		}
		reason := fmt.Sprintf("it would give %s on %s, which event %s from %s %s",
			found.Access.Relation, found.Access.Object, by.ID, by.Source, took)
		returns[i] = accessReturn{Key: found.Tuple, Reason: reason}
	}
	return returns
}

// finish ends the JSON output with the plan and the given fields.
func (p *planReport) finish(plan drift.Plan, fields map[string]any) error {
	if !p.json {
		return nil
	}
	fields["missing"] = plan.Missing
	fields["lingering"] = plan.Lingering
	fields["pruned"] = plan.Pruned
	fields["forbidden"] = plan.Forbidden
	fields["scanned"] = plan.Scanned
	fields["gains"] = plan.Effects.Gains
	fields["losses"] = plan.Effects.Losses
	fields["withheld"] = returnsOf(plan.Effects.Withheld)
	fields["blocked"] = returnsOf(plan.Effects.Blocked)
	rest, err := json.Marshal(fields, jsontext.WithIndent("  "), json.Deterministic(true))
	if err != nil {
		return err
	}
	start := "\n  ],"
	if !p.begun {
		start = "{\n  \"foreign\": [],"
	}
	// The object is open already, so the rest goes without its first brace.
	_, err = fmt.Fprintf(p.console.Out, "%s%s\n", start, rest[1:])
	return err
}
