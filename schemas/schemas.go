// Package schemas embeds the documents that describe tuplesync: a JSON Schema for
// each message, the AsyncAPI document, the rule presets and a sample model.
package schemas

import "embed"

// Files holds this directory's documents under their own names.
//
//go:embed asyncapi.yaml openapi.yaml events/*.json rules/*.yaml sample.fga
var Files embed.FS
