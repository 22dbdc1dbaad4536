package integration

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"
	"go.mongodb.org/mongo-driver/v2/bson"

	"github.com/tuplesync/tuplesync/internal/app/commands"
	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/machine"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

func (s *installation) Repair(repair machine.Repair) machine.Plan {
	command, flags := "repair", []string{"--allow-mass-delete"}
	if repair.Replay {
		command = "replay"
	}
	if repair.Rules != "" {
		flags = append(flags, "--rules", repair.Rules)
	}
	if repair.AcceptGap {
		flags = append(flags, "--accept-gap")
	}
	ctx, interrupt := context.WithTimeout(s.t.Context(), 2*rig.Patience)
	defer interrupt()
	if repair.Stop != "" {
		proxy, stop := faults.StartHTTP(s.OpenFGA)
		defer stop()
		proxy.Handle(s.interruptAt(repair.Stop, interrupt))
		flags = append(flags, "--openfga-url", proxy.URL)
	}
	return s.apply(ctx, command, flags)
}

// interruptAt stops a change of rules at its first call to OpenFGA in some stage.
func (s *installation) interruptAt(stop machine.Stop, interrupt func()) func(faults.Call) {
	first := s.ledger.Header().Stage()
	return func(c faults.Call) {
		header, err := ledger.ReadHeader(s.t.Context(), s.Broker)
		begun := err == nil && !header.Stage().Same(first) && len(header.Former) > 0
		atStop := begun && header.KeepFormer == (stop == machine.UnderBoth)
		if !atStop {
			c.Pass()
			return
		}
		interrupt()
		answer500(c)
	}
}

// apply runs a command with --apply, and returns its plan whether or not it succeeded.
func (s *installation) apply(ctx context.Context, command string, flags []string) machine.Plan {
	var out, problems servers.Log
	words := append(strings.Fields(command), "--apply", "--output", "json")
	args := slices.Concat(words, s.Flags(), flags)
	code := commands.Main(ctx, terminal.Console{Out: &out, Err: &problems}, args)
	var printed struct{ Add, Gains, Withheld, Blocked []tuple.Key }
	if out.String() != "" {
		require.NoError(s.t, json.Unmarshal([]byte(out.String()), &printed), problems.String())
	}
	texts := func(keys []tuple.Key) (all []string) {
		for _, key := range keys {
			all = append(all, key.String())
		}
		return all
	}
	return machine.Plan{
		Code:     code,
		Error:    problems.String(),
		Add:      texts(printed.Add),
		Gains:    texts(printed.Gains),
		Withheld: texts(printed.Withheld),
		Blocked:  texts(printed.Blocked),
	}
}

func (s *installation) Backfill(run machine.Backfill) machine.Plan {
	var flags []string
	if run.Kind == "mongo" {
		flags = s.fillMongo(run.Row)
	}
	return s.apply(s.t.Context(), "backfill "+run.Kind, flags)
}

func (s *installation) fillMongo(row machine.Row) (flags []string) {
	if s.mongo == nil {
		s.mongo = new(newDatabase(s.t, s.Rig))
	}
	for _, collection := range []string{"teams", memberships, "rag_ingestion_sources"} {
		must(s.mongo.Collection(collection).DeleteMany(s.t.Context(), bson.M{}))
	}

	team := s.mongo.team(machine.Team, "active")
	s.mongo.insert(memberships, seat("seat", team, row.Member, "member", "manual", "active"))

	source := bson.M{
		"source_id":       row.Datasource,
		"creator_subject": row.Creator,
		"owner_subject":   row.Owner,
	}
	if row.TeamOwns {
		source["owner_team_slug"] = machine.Team
	}
	if row.TeamReads {
		source["search_with_teams"] = bson.A{machine.Team}
	}
	if row.Reader != "" {
		source["search_with_users"] = bson.A{row.Reader}
	}
	s.mongo.insert("rag_ingestion_sources", source)
	return s.mongo.flags
}
