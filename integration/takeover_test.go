package integration

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// CAIPE's own models, as oracle.Shared names them.
const (
	beforeLink = "models/caipe-before-parent-kb.json"
	withLink   = "models/caipe-parent-kb.json"
	release06  = "models/caipe-0.6.json"
)

func realRig(t *testing.T, model string) *rig.Rig {
	t.Parallel()
	return rig.New(t, sharedNATS, sharedOpenFGA, oracle.Shared(t, model))
}

func answers(r *rig.Rig, want bool, questions ...string) {
	r.T.Helper()
	for _, question := range questions {
		assert.Equal(r.T, want, r.Allows(question), question)
	}
}

// twoDatasources has one datasource that a team owns and another reads, and one that is public.
var twoDatasources = []events.Data{
	events.DatasourceCreated{
		DatasourceID: "x",
		Creator:      events.HeldBy("user:creator"),
		Owner:        events.HeldBy("team:owners"),
		SharedWith:   []string{"team:readers"},
	},
	events.DatasourceCreated{
		DatasourceID: "y",
		Owner:        events.HeldBy("user:member"),
		SharedWith:   []string{"public"},
	},
	rig.Roles("owners", events.RoleAdmin, "user:admin"),
	rig.Roles("owners", events.RoleMember, "user:member"),
	rig.Roles("readers", events.RoleMember, "user:reader"),
}

// everyAnswer returns what the users of twoDatasources, and a stranger, are allowed.
func everyAnswer(r *rig.Rig) (allowed []string) {
	for _, user := range []string{"creator", "admin", "member", "reader", "stranger"} {
		for _, object := range []string{"knowledge_base:x", "data_source:x", "data_source:y"} {
			for _, relation := range r.Store.Model().Relations(tuple.Type(object)) {
				question := "user:" + user + " " + relation + " " + object
				if strings.HasPrefix(relation, "can_") && r.Allows(question) {
					allowed = append(allowed, question)
				}
			}
		}
	}
	return allowed
}

func TestFromMirrorToLinkAndBackWithEveryAnswerUnchanged(t *testing.T) {
	r := realRig(t, beforeLink)
	refusesToStart(t, r, 1, "set TUPLESYNC_RULES to caipe-mirror,")
	w := r.Start("--rules", "caipe-mirror")
	r.Apply(twoDatasources...)
	answers(r, true,
		"user:reader can_read data_source:x",
		"user:admin can_manage data_source:x",
		"user:stranger can_read data_source:y",
	)
	answers(r, false, "user:stranger can_read data_source:x")
	mirrored, before := r.Tuples(), everyAnswer(r)

	r.WriteModel(oracle.Shared(t, withLink))
	w.Says("were written for it")
	assert.Equal(t, before, everyAnswer(r))

	proxy := faults.NewHTTP(t, r.OpenFGA)
	steps := make(chan []string, 100)
	proxy.On("write", "data_source", func(c faults.Call) {
		c.Pass()
		steps <- r.Tuples()
	})
	assert.Empty(t, r.Exits(0, "repair --apply --rules caipe", "--openfga-url", proxy.URL).Err)
	elsewhere := func(text string) bool { return !strings.Contains(text, "data_source") }
	assert.Equal(t, []string{link("x"), link("y")}, slices.DeleteFunc(r.Tuples(), elsewhere))

	r.Exits(0, "repair --apply --rules caipe-mirror", "--openfga-url", proxy.URL)
	r.Holds(mirrored...)

	// The store as each write left it is asked in a copy, so that the asking holds up no write.
	assert.GreaterOrEqual(t, len(steps), 4)
	for len(steps) > 0 {
		moment := rig.New(t, sharedNATS, sharedOpenFGA, oracle.Shared(t, withLink))
		moment.Write(<-steps...)
		assert.Equal(t, before, everyAnswer(moment))
	}
	r.WriteModel(oracle.Shared(t, beforeLink))
	assert.Equal(t, before, everyAnswer(r))

	// This is the one answer that the link does not carry.
	r.WriteModel(oracle.Shared(t, withLink))
	r.Apply(rig.Grant("user:a audit knowledge_base:x"))
	const lost = "auditor of knowledge_base will no longer give can_audit on data_source"
	assert.Contains(t, r.Exits(3, "repair --rules caipe").Err, lost)
}

func TestPresetForRelease06(t *testing.T) {
	r := realRig(t, release06)
	assert.Contains(t, r.Exits(1, "backfill links --apply").Err, "name the rules to use")
	r.Start("--rules", "caipe-0.6")
	assert.Contains(t, r.Exits(1, "backfill links --rules caipe").Err, "change them first")

	r.Apply(twoDatasources...)
	answers(r, true,
		"user:admin can_manage ingestion_source:x",
		"user:member can_read ingestion_source:x",
		"user:reader can_read data_source:x",
		"user:member can_manage ingestion_source:y",
		"user:member can_manage data_source:y",
		"user:creator creator knowledge_base:x",
	)
	answers(r, false,
		"user:admin can_read data_source:x",
		"user:creator can_read data_source:x",
		"user:creator can_read ingestion_source:x",
	)

	r.Apply(
		events.DatasourceDeleted{DatasourceID: "x"},
		events.DatasourceDeleted{DatasourceID: "y"},
	)
	assert.Len(t, r.Tuples(), 4)

	r.Start("--namespace", r.Namespace+"2").Says(`the rules \"caipe-0.6\" were written for it`)
}

func TestPresetForTenantsAndCorpora(t *testing.T) {
	t.Parallel()
	r := rig.New(t, sharedNATS, sharedOpenFGA, "../examples/tenant-corpus.fga")
	refusesToStart(t, r, 1, "set TUPLESYNC_RULES to tenant-corpus,")
	r.Start("--rules", "tenant-corpus")

	r.Apply(
		rig.Roles("group", events.RoleAdmin, "user:boss"),
		rig.Roles("acme", events.RoleMember, "user:staff"),
		rig.Roles("client", events.RoleMember, "user:guest"),
		rig.Grant("tenant:group parent tenant:acme"),
		rig.Grant("corpus:c parent_corpus dataset:d"),
		events.DatasourceCreated{
			DatasourceID: "c",
			Owner:        events.HeldBy("tenant:acme"),
			Creator:      events.HeldBy("user:author"),
			SharedWith:   []string{"tenant:client"},
		},
	)
	answers(r, true,
		"user:boss editor dataset:d",
		"user:author editor dataset:d",
		"user:staff viewer dataset:d",
		"user:guest viewer dataset:d",
	)
	answers(r, false, "user:staff editor dataset:d", "user:stranger viewer dataset:d")

	r.Apply(sharedWith("c"))
	answers(r, false, "user:guest viewer dataset:d")

	receipts := r.Send(rig.Now(rig.Grant("user:a admin tenant:acme")))
	assert.Equal(t, events.Rejected, receipts[0].Outcome)
}

func TestModelCheck(t *testing.T) {
	r := newRig(t)
	const passed = "user:* as direct reader of knowledge_base gets can_read on data_source"
	assert.Contains(t, r.Exits(0, "model check").Out, passed)

	sample := must(modelfile.Read(modelfile.Sample))
	asJSON := writeFile(t, "model.json", "\ufeff"+string(sample.JSON))
	reordered := edited(t, "sample.fga",
		"owner or manager or user", "user or (manager or owner)",
		"\n", "\r\n",
	)
	assert.Contains(t, r.Exits(0, "model check", asJSON, reordered).Out, "they agree")

	different := edited(t, "sample.fga",
		" or can_ingest from parent_kb", "",
		"can_call: caller", "can_call: [user] or caller",
	)
	out := r.Exits(1, "model check", asJSON, different).Out
	for _, finding := range []string{
		"does not get can_ingest on data_source, and should",
		"tool#can_call can be written directly",
		`tool#can_call is "caller" in the first and "[user] or caller" in the second`,
	} {
		assert.Contains(t, out, finding)
	}

	assert.Contains(t, r.Exits(1, "model check", tour).Err, "is not a model")
}

func TestModelCheckOnTheRealModels(t *testing.T) {
	r := newRig(t)
	const finding = "user as direct ingestor of data_source gets can_read on data_source, " +
		"and should not"
	for preset, model := range map[string]string{
		"caipe-mirror": beforeLink,
		"caipe":        withLink,
		"caipe-0.6":    release06,
	} {
		result := r.Exits(1, "model check", "--rules", preset, oracle.Shared(t, model))
		assert.Contains(t, result.Out, finding)
		assert.Contains(t, result.Err, "1 check failed")
	}
}

type backfillPlan struct {
	Add, Remove, Gains []tuple.Key
	Adopted, Events    int
	Skipped            []struct {
		ID     string `json:"_id"`
		Reason string
	}
}

func TestBackfillLinks(t *testing.T) {
	r := newRig(t)
	if _, err := os.Stat("../../shared"); err == nil {
		r.WriteModel(oracle.Shared(t, withLink))
	}
	r.Write(
		"user:member member team:owners",
		"user:admin admin team:owners",
		"user:reader member team:readers",
	)
	for _, grant := range []string{
		"user:creator owner %:x",
		"team:owners#member ingestor %:x",
		"team:owners#admin manager %:x",
		"user:* reader %:y",
	} {
		original := strings.Replace(grant, "%", "knowledge_base", 1)
		mirrored := strings.Replace(grant, "%", "data_source", 1)
		r.Write(original, mirrored)
	}
	stored, before := r.Tuples(), everyAnswer(r)

	var found backfillPlan
	r.JSON(&found, 0, "backfill links")
	assert.Equal(t, keys(link("x"), link("y")), found.Add)
	assert.Empty(t, found.Gains)
	r.Holds(stored...)
	assert.True(t, r.Broker.Lacks(r.Broker.LedgerStream()), "a plan creates nothing")

	r.Exits(0, "backfill links --apply")
	r.Holds(append(stored, link("x"), link("y"))...)
	assert.Equal(t, before, everyAnswer(r))
	assert.Contains(t, r.Exits(0, "backfill links --apply").Out, "nothing to do")

	r.Write(
		"team:readers#member reader knowledge_base:z",
		"user:member reader knowledge_base:z",
		"team:owners#member reader data_source:z",
	)
	r.JSON(&found, 0, "backfill links")
	assert.Equal(t, keys("team:readers#member can_read data_source:z"), found.Gains,
		"user:member can search it through a team already")
}

func TestBackfillTuples(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	r.Apply(rig.Revoke(bob), events.ResourceDeleted{Resource: "skill:reused"})
	w.Stop()
	// SQLite rounds its times to milliseconds, and these tuples must be newer than the events.
	time.Sleep(2 * time.Millisecond)
	legacy := []string{
		anne + ` with {"name":"until"}`,
		bob,
		"user:a admin team:t",
		"user:* reader knowledge_base:x",
		link("x"),
		"user:a reader knowledge_base:unlinked",
		"user:a owner skill:reused",
	}
	r.Write(legacy...)

	var found backfillPlan
	r.JSON(&found, 0, "backfill tuples --apply")
	assert.Equal(t, 5, found.Adopted)
	assert.Equal(t, "user:a owner skill:reused", found.Skipped[0].ID)
	r.Holds(legacy...)

	r.JSON(&found, 0, "backfill tuples --apply")
	assert.Zero(t, found.Events)
	var left plan
	r.JSON(&left, 3, "repair")
	assert.Equal(t, plan{
		Missing:   keys(),
		Lingering: keys(bob),
		Foreign:   keys("user:a owner skill:reused"),
		Pruned:    keys(),
		Forbidden: keys(),
	}, left)

	r.Start()
	r.Apply(rig.Revoke(anne), rig.Roles("t", events.RoleNone, "user:a"), sharedWith("x"))
	r.Reaches(
		bob,
		link("x"),
		"user:a reader knowledge_base:unlinked",
		link("unlinked"),
		"user:a owner skill:reused",
	)
}

func TestTakingOverAMirroredStoreLeavesNoCopyBehind(t *testing.T) {
	r := newRig(t)
	const direct = "user:carol reader data_source:x"
	r.Write(
		"user:anne reader knowledge_base:x", "user:anne reader data_source:x",
		"user:bob reader knowledge_base:x", "user:bob reader data_source:x",
		direct,
	)
	const skipped = "! user:anne reader data_source:x: it repeats a tuple of knowledge_base:x"
	assert.Contains(t, r.Exits(0, "backfill tuples").Out, skipped)

	r.Exits(0, "backfill tuples --apply --rules caipe-mirror")
	r.Start("--rules", "caipe-mirror")
	r.Apply(rig.Revoke("user:anne read knowledge_base:x"))
	r.Exits(0, "repair --apply --rules caipe")
	r.Holds(link("x"), "user:bob reader knowledge_base:x", direct)
}

func TestTheMoveToALinkKeepsAnAdoptedDatasourceSearchable(t *testing.T) {
	r := newRig(t)
	r.Write("user:anne reader knowledge_base:x", "user:anne reader data_source:x")
	r.Exits(0, "backfill tuples --apply --rules caipe-mirror")
	r.Exits(0, "repair --apply --rules caipe")
	r.Holds(link("x"), "user:anne reader knowledge_base:x")
}

func TestAnEditedPresetThatDoesNotFitIsNotToldToUseItsOwnName(t *testing.T) {
	r := newRig(t)
	misfit := edited(t, "rules/caipe.yaml", "parent_kb", "parent_of")
	refusesToStart(t, r, 1, "an edited copy of the preset caipe", "--rules", misfit)
}
