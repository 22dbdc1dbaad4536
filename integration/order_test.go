package integration

import (
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var fullSeeds = flag.Uint64("order.seeds", 4, "how many histories of every type and field to send")

var scenarioID = regexp.MustCompile(
	`((?:user|team|service_account|knowledge_base|data_source|agent|skill|tool|organization|` +
		`admin_surface):[\w/]+|"(?:datasource_id|team|id)":"[^"]+)`)

func TestScenariosInEveryOrderOnTheRealModel(t *testing.T) {
	holdsScenarios(t, realRig(t, withLink))
}

// Each order gets ids of its own in one store, and its events go in one round at a
// time, so that no batch holds two of them.
func holdsScenarios(t *testing.T, r *rig.Rig) {
	r.Start()
	var (
		rounds [][]events.Event
		tuples []string
		asked  = map[string]bool{}
		orders int
	)
	for _, scenario := range oracle.Scenarios(t) {
		for order := range oracle.Orders(scenario.Events) {
			orders++
			ownID := fmt.Sprintf("${1}_%d", orders)
			rename := func(text string) string { return scenarioID.ReplaceAllString(text, ownID) }
			for i, event := range order {
				text, err := json.Marshal(event)
				require.NoError(t, err)
				require.NoError(t, json.Unmarshal([]byte(rename(string(text))), &event))
				if i == len(rounds) {
					rounds = append(rounds, nil)
				}
				rounds[i] = append(rounds[i], event)
			}
			for _, text := range scenario.Tuples {
				tuples = append(tuples, rename(text))
			}
			for _, question := range slices.Concat(scenario.Allowed, scenario.Denied) {
				asked[rename(question)] = slices.Contains(scenario.Allowed, question)
			}
		}
	}

	for _, round := range rounds {
		for chunk := range slices.Chunk(round, 100) {
			r.Send(chunk...)
		}
	}

	r.Holds(tuples...)
	for question, allowed := range asked {
		assert.Equal(t, allowed, r.Allows(question), question)
	}
	assert.Empty(t, r.DeadLetters())
}

// sendRandomHistory sends a history in another order, with copies, and waits for its receipts.
func sendRandomHistory(r *rig.Rig, world oracle.World, seed uint64) []events.Event {
	random, forms := oracle.Random(seed), oracle.Random(seed)
	history := world.History(random, 250)
	for left := oracle.Scramble(random, history); len(left) > 0; {
		batch := min(1+random.IntN(40), len(left))
		r.Request(someOtherForms(r, forms, 4, left[:batch]...)...)()
		left = left[batch:]
	}
	return history
}

func holdsRandomHistory(t *testing.T, r *rig.Rig, seed uint64, replicas int) {
	began := time.Now()
	for range replicas {
		r.Start()
	}
	history := sendRandomHistory(r, oracle.World{Things: 5, Instants: 40}, seed)

	r.Holds(oracle.Tuples(history)...)
	assert.Empty(t, r.Unannounced(began))
	assert.Empty(t, r.DeadLetters())
	r.Exits(0, "repair")
}

func TestRandomHistories(t *testing.T) {
	t.Parallel()
	for seed := range uint64(4) {
		replicas := 1 + int(seed%2)*2
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			holdsRandomHistory(t, newRig(t), seed, replicas)
		})
	}
}

func withoutConditions(tuples []string) (keys []string) {
	for _, text := range tuples {
		keys = append(keys, rig.Key(text).String())
	}
	return keys
}

// holdsFullHistory is holdsRandomHistory with every type and field, and with clocks that are wrong.
// Some facts expire while it is sent, and some afterwards.
func holdsFullHistory(t *testing.T, r *rig.Rig, seed uint64, replicas int) {
	r.WriteModel(oracle.ModelFile(t))
	var workers []*rig.Worker
	for range replicas {
		workers = append(workers, r.Start())
	}
	began := time.Now()
	world := oracle.World{Things: 4, Instants: 20, Present: began, BadClocks: true}
	history := sendRandomHistory(r, world, seed)

	answered := withoutConditions(r.Tuples())
	arrived := r.FirstArrivals()
	atFirst := oracle.TuplesAt(began, history, arrived)
	atLast := oracle.TuplesAt(began.Add(oracle.Soon), history, arrived)
	require.Subset(t, withoutConditions(atFirst), answered, "too much, once all is answered")
	require.Subset(t, answered, withoutConditions(atLast), "too little, once all is answered")

	time.Sleep(time.Until(began.Add(oracle.Soon)))
	r.Reaches(atLast...)
	r.Announced(began)
	assert.Empty(t, r.DeadLetters())
	r.Exits(0, "repair")

	r.Drained()
	for _, w := range workers {
		w.Stop()
	}
	loseLedger(r)
	r.Exits(0, "replay")
}

func TestRandomHistoriesOfEveryTypeAndField(t *testing.T) {
	t.Parallel()
	for seed := range *fullSeeds {
		replicas := 1 + int(seed%2)*2
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			holdsFullHistory(t, newRig(t), seed, replicas)
		})
	}
}

func TestOnPostgresWithFiveReplicas(t *testing.T) {
	t.Parallel()
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Postgres: ownPostgres(t)})
	holdsRandomHistory(t, r, 11, 5)

	// Copies go to every replica, and all insert the same tuple at once.
	before := r.Tuples()
	raced := numbered("user:racer%d reader agent:race", 0, 20)
	for _, text := range raced {
		r.Send(slices.Repeat([]events.Event{rig.Now(rig.Grant(text))}, 10)...)
	}
	r.Holds(slices.Concat(before, raced)...)
	assert.Empty(t, r.DeadLetters())
}

func TestOnTheOpenFGAThatCAIPEPins(t *testing.T) {
	t.Parallel()
	old := os.Getenv("TUPLESYNC_TEST_OLD_OPENFGA")
	if old == "" {
		t.Skip("set TUPLESYNC_TEST_OLD_OPENFGA to an openfga v1.15.1 binary, " +
			"as `make test-all` does")
	}
	r := rigOnOwnOpenFGA(t, servers.OpenFGA{Binary: old, Postgres: ownPostgres(t)})
	holdsRandomHistory(t, r, 12, 2)

	before := r.Tuples()
	const direct = "user:x reader knowledge_base:direct"
	r.Write(direct)
	r.Reaches(append([]string{direct, link("direct")}, before...)...)
	r.Apply(events.DatasourceDeleted{DatasourceID: "direct"})
	r.Holds(before...)
}

func TestOutcomes(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	oldRevoke := rig.Now(rig.Revoke(anne))
	grant := rig.Now(rig.Grant(anne))
	revoke := rig.Now(rig.Revoke(anne))
	outcome := func(event events.Event) events.Outcome {
		receipt := r.Send(event)[0]
		assert.Equal(t, event.ID, receipt.ID)
		return receipt.Outcome
	}

	assert.Equal(t, events.Applied, outcome(grant))
	assert.Equal(t, events.Applied, outcome(grant), "a duplicate")
	assert.Equal(t, events.Superseded, outcome(oldRevoke))
	r.Holds(anne)
	assert.Equal(t, events.Applied, outcome(revoke))
	assert.Equal(t, events.Superseded, outcome(grant))
	r.Holds()

	assert.Equal(t, 1.0, w.Metric(`tuplesync_revocations_unapplied_total{outcome="superseded"}`))
	const superseded = `tuplesync_events_total{outcome="superseded",type="grant-changed"}`
	assert.Equal(t, 2.0, w.Metric(superseded))
	assert.Equal(t, 1, strings.Count(w.Log.String(), "someone may have kept access"))
}

func TestAnEventKeepsItsFirstEffectiveTime(t *testing.T) {
	t.Parallel()
	times := map[string]time.Time{"no time": {}, "a future time": time.Now().Add(time.Hour)}
	for name, at := range times {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			w := r.Start()
			grant := rig.At(at, rig.Grant(anne))
			r.Send(grant)
			r.Holds(anne)
			r.Apply(rig.Revoke(anne))
			w.Stop()
			r.Start()

			assert.Equal(t, events.Superseded, r.Send(grant)[0].Outcome)
			r.Holds()
		})
	}
}

func TestACopyIsNotTakenForTheOriginalThatADeadReplicaHolds(t *testing.T) {
	r := newRig(t)
	line := faults.NewNATS(t, r.NATS)
	w := r.Start("--ack-wait", "10m", "--nats-url", line.URL)
	line.Cut()
	w.Becomes(http.StatusServiceUnavailable)

	// The test takes the original and never answers, as a replica that died would.
	grant := rig.At(time.Time{}, rig.Grant(anne))
	r.Post(grant)
	durable, err := r.Broker.JS.Consumer(t.Context(), r.Broker.EventStream(), r.Broker.Durable())
	require.NoError(t, err)
	_, err = durable.Next()
	require.NoError(t, err)

	line.Heal()
	r.Apply(rig.Revoke(anne))
	assert.Equal(t, events.Superseded, r.Send(grant)[0].Outcome)
	r.Holds()
}
