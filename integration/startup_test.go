package integration

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func refusesToStart(t *testing.T, r *rig.Rig, code int, reason string, flags ...string) {
	t.Helper()
	w := r.Launch(flags...)
	assert.Equal(t, code, w.Wait())
	assert.Contains(t, w.Log.String(), reason)
}

func TestWaitsForNATSTheStoreAndTheModel(t *testing.T) {
	t.Parallel()
	r := rig.Bare(t, sharedNATS, sharedOpenFGA)
	line := faults.NewNATS(t, r.NATS)
	line.Cut()
	w := r.Launch("--nats-url", line.URL)
	w.Says("set NATS_URL")
	w.Says("set OPENFGA_STORE_NAME")
	w.Becomes(http.StatusServiceUnavailable)
	status, _ := w.Get("/healthz")
	assert.Equal(t, http.StatusOK, status)

	line.Heal()
	r.Store = r.CreateStore()
	wait := submit(r, rig.Grant("user:a reader agent:a"))
	r.Eventually(func(t *assert.CollectT) {
		assert.Contains(t, r.Run("", "status").Out, "a model in the OpenFGA store")
	})
	w.Becomes(http.StatusServiceUnavailable)

	r.WriteModel(modelfile.Sample)
	wait()
	r.Holds("user:a reader agent:a")
	w.Becomes(http.StatusOK)
	assert.Zero(t, w.Stop())
}

func TestRefusesANameThatTwoStoresShare(t *testing.T) {
	r := newRig(t)
	twin := r.CreateStore()
	refusesToStart(t, r, 1, r.Store.ID+", "+twin.ID)
	r.Start("--store-id", r.Store.ID).Stop()

	r.Store = twin
	r.WriteModel(modelfile.Sample)
	refusesToStart(t, r, 1, "the ledger belongs to the store", "--store-id", twin.ID)
}

func TestRefusesAnOpenFGAThatIsTooOld(t *testing.T) {
	r := newRig(t)
	// Before v1.10.0 the options are unknown, and are dropped.
	proxy := faults.NewHTTP(t, r.OpenFGA)
	proxy.Handle(func(c faults.Call) {
		c.Text = strings.ReplaceAll(c.Text, `,"on_missing":"ignore"`, "")
		c.Pass()
	})
	refusesToStart(t, r, 1, "too old to ignore duplicate writes", "--openfga-url", proxy.URL)
}

func TestRefusesRulesThatDoNotFitAndANewerLedger(t *testing.T) {
	r := newRig(t)
	misfit := edited(t, "rules/caipe.yaml", "service_account owner", "service_account editor")
	const reason = "no relation editor that can be written on knowledge_base"
	refusesToStart(t, r, 1, reason, "--rules", misfit)

	r.Start().Stop()
	bucket, err := r.Broker.JS.KeyValue(t.Context(), r.Broker.LedgerBucket())
	require.NoError(t, err)
	_, err = bucket.PutString(t.Context(), "header", `{"format": 99}`)
	require.NoError(t, err)
	refusesToStart(t, r, 1, "the ledger has format 99")
}

func TestRefusesSettingsThatWouldLoseEvents(t *testing.T) {
	t.Parallel()
	for reason, change := range map[string]func(*jetstream.StreamConfig){
		"is kept in memory": func(c *jetstream.StreamConfig) {
			c.Storage = jetstream.MemoryStorage
		},
		"has the retention Interest": func(c *jetstream.StreamConfig) {
			c.Retention = jetstream.InterestPolicy
		},
		"discards old messages":       func(c *jetstream.StreamConfig) { c.MaxMsgs = 1000 },
		"limits the messages of each": func(c *jetstream.StreamConfig) { c.MaxMsgsPerSubject = 1 },
		"does not take the subject": func(c *jetstream.StreamConfig) {
			c.Subjects[0] = strings.Replace(c.Subjects[0], ">", "grant-changed", 1)
		},
		"another stream takes": func(c *jetstream.StreamConfig) { c.Name += "_OTHER" },
	} {
		t.Run(reason, func(t *testing.T) {
			r := newRig(t)
			config := jetstream.StreamConfig{
				Name:     r.Broker.EventStream(),
				Subjects: []string{r.Broker.EventSubject(">")},
			}
			change(&config)
			_, err := r.Broker.JS.CreateStream(t.Context(), config)
			require.NoError(t, err)

			refusesToStart(t, r, 1, reason)
		})
	}
	t.Run("flags and the bucket", func(t *testing.T) {
		r := newRig(t)
		refusesToStart(t, r, 2, "a short outage would lose events", "--retention", "10s")
		refusesToStart(t, r, 1, "not a cluster", "--stream-replicas", "3")

		expiring := jetstream.KeyValueConfig{Bucket: r.Broker.LedgerBucket(), TTL: time.Hour}
		_, err := r.Broker.JS.CreateKeyValue(t.Context(), expiring)
		require.NoError(t, err)
		refusesToStart(t, r, 1, "has a TTL")
	})
}

func TestWorksWithWhatAnOperatorMade(t *testing.T) {
	r := newRig(t)
	stream, err := r.Broker.JS.CreateStream(t.Context(), jetstream.StreamConfig{
		Name:        r.Broker.EventStream(),
		Subjects:    []string{r.Broker.EventSubject("*")},
		MaxAge:      72 * time.Hour,
		Description: "ours",
	})
	require.NoError(t, err)
	bucket := jetstream.KeyValueConfig{Bucket: r.Broker.LedgerBucket(), History: 5}
	_, err = r.Broker.JS.CreateKeyValue(t.Context(), bucket)
	require.NoError(t, err)

	_, err = stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{
		Durable:       r.Namespace,
		DeliverPolicy: jetstream.DeliverNewPolicy,
	})
	require.NoError(t, err)
	refusesToStart(t, r, 1, "does not deliver all of the stream")

	require.NoError(t, stream.DeleteConsumer(t.Context(), r.Namespace))
	_, err = stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{
		Durable:         r.Namespace,
		MaxDeliver:      1,
		MaxRequestBatch: 5,
	})
	require.NoError(t, err)

	r.Start("--retention", "24h")
	r.Apply(rig.Grant("user:a reader agent:a"))

	r.Holds("user:a reader agent:a")
	consumer, err := r.Broker.ConsumerInfo(t.Context())
	require.NoError(t, err)
	assert.Equal(t, -1, consumer.Config.MaxDeliver)
	info, err := stream.Info(t.Context())
	require.NoError(t, err)
	assert.Equal(t, 72*time.Hour, info.Config.MaxAge)
}
