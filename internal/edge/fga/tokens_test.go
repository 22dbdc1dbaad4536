package fga

import (
	"errors"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"
)

func TestAnIssuerIsAskedEverLessOften(t *testing.T) {
	for name, failure := range map[string]error{"refused": nil, "down": errors.New("down")} {
		synctest.Test(t, func(t *testing.T) {
			store, api := storeThatReplies(http.StatusUnauthorized, `{"message": "not token-1"}`)
			fetches := 0
			store.client.tokens = &tokens{paced: true, fetch: func() (*oauth2.Token, error) {
				fetches++
				return &oauth2.Token{AccessToken: fmt.Sprint("token-", fetches)}, failure
			}}
			assert.NotContains(t, store.CheckIdempotent(t.Context()).Error(), "token-1", name)
			for range 600 {
				assert.Equal(t, CauseAuth, CauseOf(store.CheckIdempotent(t.Context())), name)
				time.Sleep(100 * time.Millisecond)
			}
			assert.Equal(t, 6, fetches, "%s: at 0, 1, 3, 7, 15 and 31 seconds", name)

			failure = nil
			time.Sleep(longestTokenGap)
			require.Error(t, store.CheckIdempotent(t.Context()))
			assert.Equal(t, "Bearer token-7", api.sent[len(api.sent)-1].Headers["Authorization"])
		})
	}
}

func TestATokenIsUsedToItsEndWhileTheIssuerIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failure error
		source := &tokens{paced: true, fetch: func() (*oauth2.Token, error) {
			return &oauth2.Token{AccessToken: "a", Expiry: time.Now().Add(time.Hour)}, failure
		}}
		first, err := source.get()
		require.NoError(t, err)

		failure = errors.New("down")
		time.Sleep(time.Hour - time.Second)
		last, err := source.get()
		require.NoError(t, err)
		assert.Same(t, first, last)

		time.Sleep(2 * time.Second)
		_, err = source.get()
		assert.Equal(t, failure, err)
	})
}
