package coordination

import (
	"encoding/json"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/nasd-project/nasd/coordination/topology"
)

// FuzzState gives one key any value, in a backup whose sum is right.
func FuzzState(f *testing.F) {
	founded := Found(topology.Node{ID: 1, Roles: topology.Head | topology.Meta | topology.Store})
	keys := []string{charterKey, mapKey, tuningKey, replicationKey, usersKey + "a", groupsKey + "a", liveKey + "1", addressesKey + "a", holdersKey + "a", sharesKey + "a", countersKey + "a"}
	for i, key := range keys {
		f.Add(uint8(i), founded.Keys[key])
		f.Add(uint8(i), "null")
		f.Add(uint8(i), `{"name":"a","id":1,"allow":["::/0"]}`)
	}
	f.Fuzz(func(t *testing.T, key uint8, value string) {
		s := Snapshot{Keys: maps.Clone(founded.Keys)}
		s.Keys[keys[int(key)%len(keys)]] = strings.ToValidUTF8(value, "?")
		_, _ = ParseBackup([]byte(value))
		state, err := s.parse()
		if err != nil {
			return
		}
		text, _ := json.Marshal(state.Backup(time.Time{}))
		if _, err := ParseBackup(text); err != nil {
			t.Errorf("a state that was taken was refused in its backup: %v", err)
		}
	})
}
