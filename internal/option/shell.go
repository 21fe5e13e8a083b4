package option

import (
	"slices"
	"strings"
)

// Shell makes each word plain text to a POSIX shell. Empty quotes follow every line break, so that
// no line of a word can pass for a directive or the end of a here-document, and so that there is no
// CR LF, which sbatch refuses.
func Shell(words ...string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_./:,=%+"
	escape := strings.NewReplacer("'", `'\''`, "\n", "\n''", "\r", "\r''")
	quoted := slices.Clone(words)
	for i, word := range words {
		if word == "" || strings.Trim(word, plain) != "" {
			quoted[i] = "'" + escape.Replace(word) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
