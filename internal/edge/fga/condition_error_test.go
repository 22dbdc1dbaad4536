package fga

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestANullInAContextIsCalledNull(t *testing.T) {
	failure := ConditionError{Reason: "expected type value 'int64', but found '%!s(<nil>)'"}
	assert.Contains(t, failure.Error(), "expected type value 'int64', but found 'null'")
}
