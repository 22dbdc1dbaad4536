package secrets_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/base/secrets"
)

func TestAddressHidesCredentials(t *testing.T) {
	for address, want := range map[string]string{
		"nats://host:4222":                  "nats://host:4222",
		"nats://token@host":                 "nats://***@host",
		"mongodb://h/db?password=p@ssword":  "mongodb://***",
		"mongodb://u:p?ss@host/db":          "mongodb://***",
		"user:p://ss@host":                  "***@host",
		"nats://u:p@a,nats://u:p%zz@b":      "nats://***@b",
		"mongodb://u:p@ss@host/db?secret=1": "mongodb://***@host/db",
	} {
		assert.Equal(t, want, secrets.Address(address))
	}
}
