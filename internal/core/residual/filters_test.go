package residual_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/residual"
)

// What the filters select is held against the engines in integration/filters.

func TestValuesAreOnlyParameters(t *testing.T) {
	const text = "marker"
	tree := residual.Or(
		residual.Test(residual.OpEq, "a", text),
		residual.Test(residual.OpLt, "a", text),
		residual.Test(residual.OpIn, "a", []any{text, int64(4711), int64(47110000000000000)}),
		residual.Test(residual.OpContains, "b", text),
		residual.Like("a", text, "x", ""))
	filters, err := residual.NewFilters(residual.Fields{}, text, []string{text}, tree)
	require.NoError(t, err)
	for _, query := range []string{
		filters.Postgres.Predicate, filters.Cypher.Node, filters.Cypher.Edge,
	} {
		assert.NotRegexp(t, text+"|4711", query)
	}
}

func TestNamesAndTextThatNoFilterCanTakeAreRefused(t *testing.T) {
	for _, name := range []string{`a"`, "a`", "$or", "a.b", "1a", "a\n", strings.Repeat("a", 64)} {
		_, err := residual.NewFilters(residual.Fields{}, "", nil, residual.Has(name))
		assert.ErrorContains(t, err, "cannot name a field")
		_, err = residual.NewFilters(residual.Fields{Tenant: name}, "", nil, residual.And())
		assert.ErrorContains(t, err, "cannot name a field")
		_, err = residual.PostgresPolicy(name, residual.Fields{})
		assert.ErrorContains(t, err, "cannot name a field")
	}
	_, err := residual.NewFilters(residual.Fields{}, "", nil, residual.Like("a", "\x00", ""))
	assert.ErrorAs(t, err, new(*residual.InputError))
}

func TestTheZeroTreeAllowsNothing(t *testing.T) {
	filters, err := residual.NewFilters(residual.Fields{}, "", []string{"a"}, residual.Node{})
	require.NoError(t, err)
	assert.Equal(t, `("id"::text = ANY($1::text[]) AND false)`, filters.Postgres.Predicate)
	assert.False(t, residual.Node{}.Holds(nil))
}

func TestAVectorFilterSplitsALongListOfIDs(t *testing.T) {
	ids := make([]string, 10_001)
	for i := range ids {
		ids[i] = strconv.Itoa(i)
	}
	filters, err := residual.NewFilters(residual.Fields{}, "", ids, residual.Constant(true))
	require.NoError(t, err)
	require.Len(t, filters.Vector["$or"], 2)
	assert.Equal(t, map[string]any{"id": map[string]any{"$in": []any{"10000"}}},
		filters.Vector["$or"].([]any)[1])
}
