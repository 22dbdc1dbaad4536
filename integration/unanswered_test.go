package integration

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestADeleteThatLandsBehindEndlessTimeoutsIsBusted(t *testing.T) {
	t.Parallel()
	for name, removal := range map[string]events.Data{
		"revoke":         rig.Revoke(anne),
		"foreign revoke": rig.Revoke(bob),
		"sweep":          events.ResourceDeleted{Resource: "user:bob"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.Write(bob)
			proxy := faults.NewHTTP(t, s.OpenFGA)
			s.start("--openfga-url", proxy.URL)
			s.Apply(rig.Grant(anne))
			proxy.On("write", "deletes", func(c faults.Call) {
				c.Deliver()
				c.Answer(http.StatusGatewayTimeout, "")
			})

			began := time.Now()
			s.Post(rig.Now(removal))

			s.Eventually(func(t *assert.CollectT) { assert.Len(t, s.Tuples(), 1) })
			s.Announced(began)
			proxy.Heal()
			s.Drained()
		})
	}
}
