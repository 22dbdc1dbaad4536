package commands

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"unicode"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
)

type backfillCommand struct {
	Links    backfillLinks    `cmd:"" help:"Add the link of each knowledge base that the store's tuples name."`
	Tuples   backfillTuples   `cmd:"" help:"Adopt the store's existing grants and memberships into the ledger."`
	Mongo    backfillMongo    `cmd:"" help:"Turn CAIPE's teams, memberships, ingestion sources and first admins into events."`
	Keycloak backfillKeycloak `cmd:"" help:"Turn CAIPE's legacy realm roles into events, and later delete the roles."`
}

func (backfillCommand) Help() string {
	return "Each prints a plan: + is a tuple to add, - one to remove, = one to adopt, ^ " +
		"an answer that turns to yes, ! something left out. Each can be interrupted, and " +
		"changes nothing on a second run." + `

Examples:

  tuplesync backfill links
  tuplesync backfill tuples --apply
  MONGODB_URI=mongodb://mongo:27017 tuplesync backfill mongo --apply
  tuplesync backfill keycloak --export caipe-realm.json`
}

// backfillFlags is what the backfills have in common.
type backfillFlags struct {
	Apply            bool   `env:"TUPLESYNC_APPLY" help:"Carry the plan out."`
	Rules            string `env:"TUPLESYNC_RULES" help:"The rules for a new ledger, caipe unless named. One that exists must have these, if any are named."`
	output           `embed:""`
	terminal.Logging `embed:"" set:"log_level=warn"`
	servers          `embed:""`
	Topology         broker.Topology `embed:"" group:"NATS"`
}

// run sets a backfill up, calls do with it, and prints the summary.
func (c backfillFlags) run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
	do func(*backfill.Backfill) error,
) error {
	choice, err := chooseRules(cmp.Or(c.Rules, rules.Default), parsed)
	if err != nil {
		return err
	}
	if err := c.Topology.Check(); err != nil {
		return terminal.Usage(err)
	}
	return c.withServers(ctx, c.Logger(console.Err), func(in installation) error {
		report := newBackfillReport(console, c.json())
		defer report.progress.Clear()
		b, err := c.prepare(ctx, console, in, choice)
		if err != nil {
			return err
		}
		b.Report = report
		if err := do(b); err != nil {
			return err
		}
		return report.finish(b.Events, c.Apply)
	})
}

func (c backfillFlags) prepare(
	ctx context.Context, console terminal.Console, in installation, choice rulesChoice,
) (*backfill.Backfill, error) {
	header, err := ledger.ReadHeader(ctx, in.broker)
	if err != nil {
		return nil, err
	}
	if err := c.checkRules(console, header, in.store.Model(), choice.named); err != nil {
		return nil, err
	}
	b := &backfill.Backfill{Store: in.store, Retry: in.retry}
	if c.Apply {
		b.View, err = viewToApply(ctx, in, c.Topology, choice.named)
		b.Apply = &backfill.Target{
			Broker:  in.broker,
			Ledger:  in.ledger,
			Settler: in.newReconciler(),
		}
	} else {
		b.View, err = viewToPlan(ctx, in, header, choice.named)
	}
	if err != nil {
		return nil, err
	}
	return b, c.checkLedger(console, in.ledger, choice)
}

// checkRules keeps a backfill from granting by rules that nobody chose.
func (c backfillFlags) checkRules(
	console terminal.Console, header ledger.Header, live *model.Model, named *rules.Rules,
) error {
	applied, err := rules.Parse(cmp.Or(header.Rules, named.Text))
	if err != nil {
		return err
	}
	unchosen := c.Rules == "" && header.Format == 0
	for _, warning := range applied.Warnings(live) {
		if c.Apply && unchosen {
			return fmt.Errorf("%s: name the rules to use in TUPLESYNC_RULES", warning)
		}
		console.Note("warning: %s", warning)
	}
	return nil
}

// checkLedger refuses a ledger that has other rules than those named, or that may lack a revoke.
func (c backfillFlags) checkLedger(
	console terminal.Console, l *ledger.Ledger, choice rulesChoice,
) error {
	header := l.Header()
	if header.Format == 0 {
		return nil
	}
	if c.Apply && header.Gap != "" {
		return fmt.Errorf("history is missing (%s), so a backfill could undo a lost revocation: "+
			"see `tuplesync repair --apply --accept-gap`", header.Gap)
	}
	if c.Rules == "" {
		return nil
	}
	target := choice.against(console, l)
	if applied := l.Rules(); target != nil && target.Digest != applied.Digest {
		return fmt.Errorf("the ledger has the rules %q, not %q: "+
			"change them first, with `tuplesync repair --rules`", applied.Name, target.Name)
	}
	return nil
}

// viewer calls read with the facts and the rules.
type viewer = func(read func(projection.View))

// viewToApply creates the ledger, with the first rules, if there is none.
func viewToApply(
	ctx context.Context, in installation, topology broker.Topology, first *rules.Rules,
) (viewer, error) {
	if err := in.tryWrite(ctx); err != nil {
		return nil, err
	}
	if err := in.ensureLedger(ctx, topology, first); err != nil {
		return nil, err
	}
	if err := in.ledger.Header().CheckStore(in.store.ID); err != nil {
		return nil, err
	}
	return in.ledger.Read, in.history().Prepare(ctx)
}

// viewToPlan creates nothing. If there is no ledger, the plan is made against an empty one.
func viewToPlan(
	ctx context.Context, in installation, header ledger.Header, first *rules.Rules,
) (viewer, error) {
	if err := header.CheckStore(in.store.ID); err != nil {
		return nil, err
	}
	if header.Format != 0 {
		return in.ledger.Read, in.retry.Do(ctx, "load the ledger", in.ledger.Load)
	}
	empty := projection.View{Facts: fact.NewIndex(), Rules: first, Model: in.store.Model()}
	return func(read func(projection.View)) { read(empty) }, first.Fit(in.store.Model())
}

type backfillLinks struct {
	backfillFlags `embed:""`
}

func (c backfillLinks) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	return c.run(ctx, console, parsed, func(b *backfill.Backfill) error { return b.Links(ctx) })
}

type backfillTuples struct {
	backfillFlags `embed:""`
}

func (c backfillTuples) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	return c.run(ctx, console, parsed, func(b *backfill.Backfill) error { return b.Tuples(ctx) })
}

type backfillMongo struct {
	AdminEmails   string `name:"admin-emails" env:"BOOTSTRAP_ADMIN_EMAILS" help:"Addresses to make members and admins of the organization, with commas between."`
	OrgKey        string `name:"org-key" env:"CAIPE_ORG_KEY" default:"caipe" help:"The organization."`
	Ownership     bool   `name:"team-kb-ownership" env:"TUPLESYNC_TEAM_KB_OWNERSHIP" help:"Also take team_kb_ownership, which is stale by CAIPE 0.6."`
	backfillFlags `embed:""`
	MongoDB       mongosource.Settings `embed:"" group:"MongoDB"`
}

func (c backfillMongo) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	source, err := mongosource.Open(c.MongoDB)
	if err != nil {
		return terminal.Usage(err)
	}
	defer source.Close()
	options := backfill.MongoOptions{
		AdminEmails: splitEmails(c.AdminEmails),
		OrgKey:      c.OrgKey,
		Ownership:   c.Ownership,
	}
	return c.run(ctx, console, parsed, func(b *backfill.Backfill) error {
		return b.Mongo(ctx, source, options)
	})
}

func splitEmails(list string) []string {
	isSeparator := func(r rune) bool { return r == ',' || r == ';' || unicode.IsSpace(r) }
	return strings.FieldsFunc(list, isSeparator)
}
