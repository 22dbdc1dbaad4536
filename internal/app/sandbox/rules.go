package sandbox

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/tuplesync/tuplesync/internal/app/commands"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// chooseRules sets the rules that will apply, and reports whether the ledger must change to them.
// live is nil while a real OpenFGA is away.
func (s *running) chooseRules(ctx context.Context, live *model.Model) (changes bool, err error) {
	header, err := s.readHeader(ctx)
	if err != nil {
		return false, err
	}
	var kept *rules.Rules
	if header.Format != 0 {
		kept, err = rules.Parse(header.Rules)
		if err != nil {
			return false, err
		}
	}
	wanted, err := s.wantedRules(kept, live)
	if err != nil {
		return false, err
	}
	if err := s.configure(wanted); err != nil {
		return false, err
	}
	s.applied = wanted
	if s.realOpenFGA {
		// A real store's tuples are not the sandbox's to migrate. The worker says how to.
		s.applied = cmp.Or(kept, wanted)
		return false, nil
	}
	if err := wanted.Fit(live); err != nil {
		return false, err
	}
	wasInterrupted := len(header.Former) > 0
	return kept != nil && (kept.Digest != wanted.Digest || wasInterrupted), nil
}

// wantedRules returns the given rules. Otherwise the ledger keeps its own, as the store keeps its
// model, unless they are a preset and the model has been swapped for one of another kind.
func (s *running) wantedRules(kept *rules.Rules, live *model.Model) (*rules.Rules, error) {
	switch {
	case s.given.rules != nil:
		return s.given.rules, nil
	case live == nil && kept == nil:
		return rules.Load(rules.Default)
	case kept == nil:
		return rules.Load(rules.PresetFor(live))
	case s.realOpenFGA || s.Model == "" || !isPreset(kept):
		return kept, nil
	}
	preset := rules.PresetFor(live)
	if (preset == rules.Plain) == (kept.Name == rules.Plain) {
		return kept, nil
	}
	return rules.Load(preset)
}

// configure names rules that were not given to the worker, which takes only a preset or a file.
func (s *running) configure(wanted *rules.Rules) error {
	switch {
	case wanted == s.given.rules:
		return nil
	case isPreset(wanted):
		s.Rules = wanted.Name
		return nil
	case s.realNATS && s.realOpenFGA:
		// There is no data directory. The worker follows the ledger all the same.
		return nil
	}
	s.Rules = filepath.Join(s.Data, "kept-rules.yaml")
	return os.WriteFile(s.Rules, []byte(wanted.Text), 0o600)
}

func isPreset(r *rules.Rules) bool {
	if !slices.Contains(rules.Presets(), r.Name) {
		return false
	}
	preset, err := rules.Load(r.Name)
	return err == nil && preset.Digest == r.Digest
}

// readHeader returns an empty header for a real NATS that is away, which the worker waits for.
func (s *running) readHeader(ctx context.Context) (ledger.Header, error) {
	b, err := broker.Connect(s.NATS)
	if err != nil && s.realNATS {
		return ledger.Header{}, nil
	}
	if err != nil {
		return ledger.Header{}, err
	}
	defer b.Close()
	return ledger.ReadHeader(ctx, b)
}

// changeRules prints the plan for the sandbox's own tuples, and carries it out.
func (s *running) changeRules(ctx context.Context) error {
	err := commands.ChangeRules(ctx, s.console, s.Settings, s.applied, s.Logger(s.console.Err))
	if err != nil {
		// It is not wrapped, since the exit code of a repair is not the sandbox's.
		return fmt.Errorf("the change of rules did not finish (%s): start without --rules to "+
			"keep the ledger's, or give --data another directory to start afresh", err.Error())
	}
	s.console.Line("")
	return nil
}
