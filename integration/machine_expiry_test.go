package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// On real servers, the state machine puts no operator's action between a grant and its expiry.
func TestWhatExpiredWhileTheLedgerWasAwayGoes(t *testing.T) {
	t.Parallel()
	for _, loss := range []string{"lost", "restored to before the expiry was set", "restored"} {
		t.Run(loss, func(t *testing.T) {
			s := newSite(t)
			replica := s.start()
			s.Apply(rig.Grant(anne), rig.Grant(bob))
			s.Drained()
			replace := s.backUpLedger()
			expires := grantBriefly(s.Rig, anne)
			replica.finish()

			switch loss {
			case "lost":
				replace = s.loseLedger
			case "restored":
				replace = s.backUpLedger()
				require.NoError(t, s.eventStream().Purge(t.Context()))
			}
			replace()
			time.Sleep(time.Until(expires))
			s.start()

			s.Reaches(bob)
			s.Announced(expires.Add(-time.Second))
		})
	}
}
