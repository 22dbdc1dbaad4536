package version

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestTheReleaseComesBeforeTheModulesVersion(t *testing.T) {
	assert.Equal(t, "v1.2.0", choose("v1.2.0", "v1.1.0"))
	assert.Equal(t, "v1.1.0", choose("", "v1.1.0"))
	assert.Equal(t, "dev", choose("", "(devel)"))
	assert.Equal(t, "dev", choose("", ""))
}
