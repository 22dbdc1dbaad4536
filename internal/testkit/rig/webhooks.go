package rig

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"strconv"
	"time"
)

func sign(key, text string) []byte {
	mac := hmac.New(sha256.New, []byte(key))
	mac.Write([]byte(text))
	return mac.Sum(nil)
}

// GitHubSignature is the header with which GitHub signs a body, as Do takes it.
func GitHubSignature(secret, body string) []string {
	return []string{"X-Hub-Signature-256", "sha256=" + hex.EncodeToString(sign(secret, body))}
}

// StandardSignature is the headers of a Standard Webhooks delivery, as Do takes them.
func StandardSignature(key, id string, at time.Time, body string) []string {
	timestamp := strconv.FormatInt(at.Unix(), 10)
	signature := base64.StdEncoding.EncodeToString(sign(key, id+"."+timestamp+"."+body))
	return []string{
		"Webhook-Id", id,
		"Webhook-Timestamp", timestamp,
		"Webhook-Signature", "v1," + signature,
	}
}
