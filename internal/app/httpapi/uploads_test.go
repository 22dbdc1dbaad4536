package httpapi

import (
	"bytes"
	"io"
	"os"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFastBodiesPastTheBudgetWaitTheirTurnAndArriveWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget, size = 8 * smallBody, 5*smallBody + 7
		u, parsing := newUploads(budget), make(chan struct{})
		var senders sync.WaitGroup
		for i := range 50 {
			sent := bytes.Repeat([]byte{byte(i)}, size)
			senders.Go(func() {
				assert.NoError(t, u.receive(t.Context(), bytes.NewReader(sent), nil, func(body io.Reader) error {
					<-parsing
					got, err := io.ReadAll(body)
					assert.True(t, bytes.Equal(sent, got))
					return err
				}))
			})
		}
		synctest.Wait()
		assert.LessOrEqual(t, u.used, budget+size)
		small := bytes.NewReader(make([]byte, smallBody))
		assert.NoError(t, u.receive(t.Context(), small, nil, func(io.Reader) error { return nil }), "a small body passes them")
		close(parsing)
		senders.Wait()
		assert.Zero(t, u.used)
	})
}

func TestAStalledBodyGivesItsRoomToAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		u, parse := newUploads(4*smallBody), func(io.Reader) error { return nil }
		large := make([]byte, 4*smallBody+2)
		silent, sender := io.Pipe()
		stalled := make(chan error)
		go func() {
			interrupt := func() { sender.CloseWithError(os.ErrDeadlineExceeded) }
			stalled <- u.receive(t.Context(), io.MultiReader(bytes.NewReader(large), silent), interrupt, parse)
		}()
		synctest.Wait()
		require.NoError(t, u.receive(t.Context(), bytes.NewReader(large), nil, parse))
		assert.ErrorIs(t, <-stalled, errTooSlow)
		assert.Zero(t, u.used)
	})
}

func TestABodyThatIsCutShortIsNotParsed(t *testing.T) {
	for _, size := range []int{10, 2 * smallBody} {
		body := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(io.ErrUnexpectedEOF))
		err := newUploads(uploadBudget).receive(t.Context(), body, nil, func(io.Reader) error { return nil })
		assert.ErrorIs(t, err, io.ErrUnexpectedEOF)
	}
}
