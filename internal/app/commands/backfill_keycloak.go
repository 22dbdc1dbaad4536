package commands

import (
	"cmp"
	"context"
	"errors"

	"github.com/alecthomas/kong"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
	"github.com/tuplesync/tuplesync/internal/sources/backfill"
	"github.com/tuplesync/tuplesync/internal/sources/legacyroles"
)

type backfillKeycloak struct {
	Export        string `placeholder:"FILE" env:"TUPLESYNC_KEYCLOAK_EXPORT" help:"Read this realm file, and not the Admin API."`
	DeleteRoles   bool   `env:"TUPLESYNC_KEYCLOAK_DELETE_ROLES" help:"Give no access, and delete the legacy roles whose holders have theirs."`
	Save          string `placeholder:"FILE" env:"TUPLESYNC_KEYCLOAK_SAVE" help:"A new file for the roles that are deleted. Unless named, one is made in the working directory."`
	OrgKey        string `name:"org-key" env:"CAIPE_ORG_KEY" default:"caipe" help:"The organization."`
	backfillFlags `embed:""`
	Keycloak      keycloak.Settings    `embed:"" group:"Keycloak"`
	MongoDB       mongosource.Settings `embed:"" group:"MongoDB"`
}

func (backfillKeycloak) Help() string {
	return "Each step prints a plan, and needs --apply to carry it out. MongoDB is optional, and " +
		"finds the teams that roles name by ObjectId." + `

Examples:

  tuplesync backfill keycloak --export caipe-realm.json
  tuplesync backfill keycloak --apply
  tuplesync backfill keycloak --delete-roles --apply --save roles.json`
}

func (c backfillKeycloak) Run(
	ctx context.Context, console terminal.Console, parsed *kong.Context,
) error {
	switch {
	case c.DeleteRoles && c.Export != "":
		return terminal.Usage(errors.New("--delete-roles needs the Admin API, since a file " +
			"cannot say who holds a role now: leave --export out, and set KEYCLOAK_URL"))
	case c.Export != "":
		realm, err := keycloak.ReadFile(c.Export, c.Keycloak.Realm)
		if err != nil {
			return err
		}
		return c.convert(ctx, console, parsed, realm)
	}
	client, err := keycloak.New(c.Keycloak, retry.Policy{Patience: patience})
	if err != nil {
		return terminal.Usage(err)
	}
	defer client.Close()
	if c.DeleteRoles {
		return c.cleanUp(ctx, console, parsed, client)
	}
	survey, err := client.Survey(ctx, legacyroles.IsLegacy)
	if err != nil {
		return err
	}
	return c.convert(ctx, console, parsed, survey.Realm)
}

func (c backfillKeycloak) convert(
	ctx context.Context, console terminal.Console, parsed *kong.Context, realm *keycloak.Realm,
) error {
	translator, err := c.translator(ctx)
	if err != nil {
		return err
	}
	return c.run(ctx, console, parsed, func(b *backfill.Backfill) error {
		return translator.Convert(ctx, b, realm)
	})
}

func (c backfillKeycloak) cleanUp(
	ctx context.Context, console terminal.Console, parsed *kong.Context, client *keycloak.Client,
) error {
	choice, err := chooseRules(cmp.Or(c.Rules, rules.Default), parsed)
	if err != nil {
		return err
	}
	translator, err := c.translator(ctx)
	if err != nil {
		return err
	}
	// Even with --apply, this step only reads the ledger and the store.
	reading := c.backfillFlags
	reading.Apply = false
	return c.withServers(ctx, c.Logger(console.Err), func(in installation) error {
		b, err := reading.prepare(ctx, console, in, choice)
		if err != nil {
			return err
		}
		report := newCleanupReport(console, c.json(), c.Apply)
		return report.finish(legacyroles.Cleanup{
			Translator: translator,
			Backfill:   b,
			Keycloak:   client,
			Report:     report,
			Apply:      c.Apply,
			SaveTo:     c.Save,
		}.Run(ctx))
	})
}

// translator reads the teams from MongoDB, if that is set.
func (c backfillKeycloak) translator(ctx context.Context) (legacyroles.Translator, error) {
	translator := legacyroles.Translator{OrgKey: c.OrgKey}
	if c.MongoDB.URI == "" && c.MongoDB.URIFile == "" {
		return translator, nil
	}
	source, err := mongosource.Open(c.MongoDB)
	if err != nil {
		return translator, terminal.Usage(err)
	}
	defer source.Close()
	// A team that cannot be used is reported with each role that names it.
	reader := mongosource.Reader{Source: source, OnProblem: func(mongosource.Problem) {}}
	teams, err := reader.Teams(ctx)
	translator.Teams = &teams
	return translator, err
}
