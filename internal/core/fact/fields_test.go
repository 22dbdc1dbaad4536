package fact_test

import (
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/core/fact"
)

// eachField calls try with two facts that differ in one field, for every field that Fact has now
// or gains later.
func eachField(t *testing.T, try func(name string, plain, varied fact.Fact)) {
	plain := fact.Fact{Key: fact.Key{Kind: fact.Grant, Object: "agent:a"}}
	for _, field := range reflect.VisibleFields(reflect.TypeOf(plain)) {
		if field.Anonymous {
			continue
		}
		varied := plain
		value := reflect.ValueOf(&varied).Elem().FieldByIndex(field.Index)
		switch {
		case value.Kind() == reflect.String:
			value.SetString("other")
		case value.Kind() == reflect.Bool:
			value.SetBool(true)
		case value.CanInt():
			value.SetInt(1)
		default:
			require.True(t, value.CanUint(), "give Fact.%s a value here", field.Name)
			value.SetUint(1)
		}
		try(field.Name, plain, varied)
	}
}

func TestTheIndexKeepsEveryFieldOfAFact(t *testing.T) {
	eachField(t, func(name string, _, varied fact.Fact) {
		index := fact.NewIndex()
		index.Put(varied, 1)
		kept, _ := index.Get(varied.Key)
		assert.Equal(t, varied, kept, "table.go does not keep Fact.%s", name)
	})
}

func TestNoFieldMakesAMergeDependOnOrder(t *testing.T) {
	eachField(t, func(name string, plain, varied fact.Fact) {
		if plain.Key == varied.Key {
			assert.Equal(t, fact.Merge(plain, varied), fact.Merge(varied, plain),
				"neither Compare nor Merge looks at Fact.%s", name)
		}
	})
}
