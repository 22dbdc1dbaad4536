package commands

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// glanceTimeout bounds each step of the look for a ledger, since a check needs no NATS.
const glanceTimeout = 2 * time.Second

// usedRules is the rules that a model is held against.
type usedRules struct {
	*rules.Rules
	// from is "given", "ledger" or "default", and why says so in words.
	from, why string
}

// rulesFor returns the rules for a check that names none: the ledger's, or else a preset.
func (c modelCheck) rulesFor(ctx context.Context, checked namedModel) (usedRules, error) {
	header, err := c.glanceAtLedger(ctx)
	var lacking string
	switch {
	case err != nil && c.NATS.URL == terminal.Defaults["nats_url"]:
		// Whoever named no server may well run none, and needs no advice on reaching it.
		lacking = "no ledger could be read at " + c.NATS.URL
	case err != nil:
		lacking = "no ledger could be read (" + err.Error() + ")"
	case header.Format == 0:
		lacking = "there is no ledger"
	case checked.storeID != "" && checked.storeID != header.StoreID:
		lacking = "the ledger is another store's"
	default:
		applied, err := rules.Parse(header.Rules)
		return usedRules{Rules: applied, from: "ledger", why: "which the ledger has"}, err
	}
	preset, err := rules.Load(rules.PresetFor(checked.model))
	if err != nil {
		return usedRules{}, err
	}
	why := "since --rules is not given and " + lacking
	if preset.Name != rules.Default {
		why += ". A worker needs TUPLESYNC_RULES=" + preset.Name
	}
	return usedRules{Rules: preset, from: "default", why: why}, nil
}

func (c modelCheck) glanceAtLedger(ctx context.Context) (ledger.Header, error) {
	b, err := broker.Connect(c.NATS, nats.Timeout(glanceTimeout))
	if err != nil {
		return ledger.Header{}, err
	}
	defer b.Close()
	ctx, cancel := context.WithTimeout(ctx, glanceTimeout)
	defer cancel()
	return ledger.ReadHeader(ctx, b)
}
