package client_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/client"
)

func TestAnEmptyScopeMatchesNothingAndANameIsNeverAQuery(t *testing.T) {
	predicate, parameters, err := client.Scope{}.Cypher("n")
	require.NoError(t, err)
	assert.Equal(t, "n._datasource_id IN $allowed_ids", predicate)
	assert.Equal(t, map[string]any{"allowed_ids": []string{}}, parameters)
	assert.Equal(t, map[string]any{"f": map[string]any{"$in": []string{}}}, client.Scope{}.Vector("f"))

	predicate, _, err = client.Scope{All: true}.Cypher("n", "true OR m")
	require.Error(t, err)
	assert.Equal(t, "false", predicate)
}

func ExampleScope() {
	scope := client.Scope{IDs: []string{"runbooks", "a,b%é"}}
	fmt.Println(scope.Header())
	fmt.Println(scope.Cypher("a", "b"))
	fmt.Println(scope.Postgres("datasource_id", 1))
	// Output:
	// runbooks,a%2Cb%25%C3%A9
	// (a._datasource_id IN $allowed_ids AND b._datasource_id IN $allowed_ids) map[allowed_ids:[runbooks a,b%é]] <nil>
	// datasource_id = ANY($1::text[]) [runbooks a,b%é] <nil>
}
