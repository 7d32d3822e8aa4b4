# Made from worker/clustermend_worker/wire/events.py by `make config`.
asyncapi: 3.0.0
info:
  title: clustermend
  version: 1.1.0
  description: The topics of one collection, under their default names. Values are UTF-8 JSON. Readers
    must ignore fields that they do not know. Feedback may also be spelt in the other ways that docs/reference/events.md
    lists.
defaultContentType: application/json
servers:
  local:
    host: 127.0.0.1:9092
    protocol: kafka
channels:
  feedback:
    address: clustermend.{collection}.feedback
    description: Reports and edits. Any key will do.
    parameters:
      collection:
        default: default
    messages:
      Split:
        $ref: '#/components/messages/Split'
      Merge:
        $ref: '#/components/messages/Merge'
      Undo:
        $ref: '#/components/messages/Undo'
      Move:
        $ref: '#/components/messages/Move'
      Add:
        $ref: '#/components/messages/Add'
      Remove:
        $ref: '#/components/messages/Remove'
      KeepTogether:
        $ref: '#/components/messages/KeepTogether'
      KeepApart:
        $ref: '#/components/messages/KeepApart'
      Sync:
        $ref: '#/components/messages/Sync'
  results:
    address: clustermend.{collection}.results
    description: What became of each event, keyed by the event's id.
    parameters:
      collection:
        default: default
    messages:
      Result:
        $ref: '#/components/messages/Result'
  changes:
    address: clustermend.{collection}.changes
    description: Each touched cluster, keyed by its id, at least once.
    parameters:
      collection:
        default: default
    messages:
      Change:
        $ref: '#/components/messages/Change'
  dead-letters:
    address: clustermend.{collection}.dead-letters
    description: Records that were set aside, byte for byte.
    parameters:
      collection:
        default: default
    messages:
      DeadLetter:
        $ref: '#/components/messages/DeadLetter'
operations:
  receive-feedback:
    action: receive
    channel:
      $ref: '#/channels/feedback'
  send-results:
    action: send
    channel:
      $ref: '#/channels/results'
  send-changes:
    action: send
    channel:
      $ref: '#/channels/changes'
  send-dead-letters:
    action: send
    channel:
      $ref: '#/channels/dead-letters'
components:
  messages:
    Split:
      payload:
        $ref: '#/components/schemas/Split'
      examples:
      - payload:
          id: bug-1
          type: split
          cluster: c17
          versions:
            c17: 3
      - payload:
          id: bug-3
          type: split
          items:
          - a
          - b
    Merge:
      payload:
        $ref: '#/components/schemas/Merge'
      examples:
      - payload:
          id: bug-2
          type: merge
          clusters:
          - c17
          - c42
          actor: support
      - payload:
          id: bug-4
          type: merge
          items:
          - a
          - x
          time: '2026-01-05T10:00:00Z'
    Undo:
      payload:
        $ref: '#/components/schemas/Undo'
      examples:
      - payload:
          id: ops-1
          type: undo
          event: bug-2
    Move:
      payload:
        $ref: '#/components/schemas/Move'
      examples:
      - payload:
          id: ops-2
          type: move
          items:
          - a
          to: c42
    Add:
      payload:
        $ref: '#/components/schemas/Add'
      examples:
      - payload:
          id: ing-1
          type: add
          item: z
          text: Joe's Pizza
          cluster: c42
    Remove:
      payload:
        $ref: '#/components/schemas/Remove'
      examples:
      - payload:
          id: ing-2
          type: remove
          item: z
    KeepTogether:
      payload:
        $ref: '#/components/schemas/KeepTogether'
      examples:
      - payload:
          id: r-1
          type: keep_together
          cluster: c17
    KeepApart:
      payload:
        $ref: '#/components/schemas/KeepApart'
      examples:
      - payload:
          id: r-2
          type: keep_apart
          clusters:
          - c17
          - c42
    Sync:
      payload:
        $ref: '#/components/schemas/Sync'
      examples:
      - payload:
          id: s-1
          type: sync
          items:
          - a
          beside:
          - x
          actor: sync
    Result:
      headers:
        type: object
        required:
        - ce_specversion
        - ce_id
        - ce_source
        - ce_type
        - ce_time
        - content-type
        properties:
          ce_specversion:
            type: string
            description: 1.0.
          ce_id:
            type: string
            description: The id of this record, which is the same in every repeat.
          ce_source:
            type: string
            description: Names the collection.
          ce_type:
            type: string
            description: cluster.changed or feedback.result.
          ce_time:
            type: string
            description: When the batch was worked out, in RFC 3339.
          content-type:
            type: string
            description: application/json.
          clustermend_commit:
            type: string
            description: The id of its commit in Redis, by which workers notice a loss.
          clustermend_stamp:
            type: string
            description: 'On the result of an edit that made no change: its number.'
          traceparent:
            type: string
            description: The feedback's W3C trace context, if it had one.
          tracestate:
            type: string
            description: The feedback's W3C trace state, if it had one.
      payload:
        $ref: '#/components/schemas/Result'
      bindings:
        kafka:
          key:
            type: string
    Change:
      headers:
        type: object
        required:
        - ce_specversion
        - ce_id
        - ce_source
        - ce_type
        - ce_time
        - content-type
        properties:
          ce_specversion:
            type: string
            description: 1.0.
          ce_id:
            type: string
            description: The id of this record, which is the same in every repeat.
          ce_source:
            type: string
            description: Names the collection.
          ce_type:
            type: string
            description: cluster.changed or feedback.result.
          ce_time:
            type: string
            description: When the batch was worked out, in RFC 3339.
          content-type:
            type: string
            description: application/json.
          clustermend_commit:
            type: string
            description: The id of its commit in Redis, by which workers notice a loss.
          clustermend_stamp:
            type: string
            description: 'On the result of an edit that made no change: its number.'
          traceparent:
            type: string
            description: The feedback's W3C trace context, if it had one.
          tracestate:
            type: string
            description: The feedback's W3C trace state, if it had one.
      payload:
        $ref: '#/components/schemas/Change'
      bindings:
        kafka:
          key:
            type: string
    DeadLetter:
      contentType: application/octet-stream
      headers:
        type: object
        required:
        - clustermend_reason
        - clustermend_message
        - clustermend_origin
        - clustermend_topic
        - clustermend_partition
        - clustermend_offset
        - clustermend_timestamp
        properties:
          clustermend_reason:
            type: string
            description: A stable code for why it was set aside.
          clustermend_message:
            type: string
            description: The reason in words, for people.
          clustermend_origin:
            type: string
            description: Where the record first arrived. An event without an id gets this id.
          clustermend_topic:
            type: string
            description: The topic that it was read from.
          clustermend_partition:
            type: string
            description: Its partition there.
          clustermend_offset:
            type: string
            description: Its offset there.
          clustermend_timestamp:
            type: string
            description: Its timestamp there, in milliseconds.
          clustermend_part:
            type: string
            description: 'Only if the topic refused the whole record: which piece this is, from 1.'
          clustermend_parts:
            type: string
            description: How many pieces there are.
          clustermend_shortened:
            type: string
            description: 'Only if the record was too large to read whole: its size in bytes.'
          clustermend_keyless:
            type: string
            description: Only if it had no key, and the topic demands one.
          traceparent:
            type: string
            description: The feedback's W3C trace context, if it had one.
          tracestate:
            type: string
            description: The feedback's W3C trace state, if it had one.
  schemas:
    Split:
      title: Split
      description: 'A report that a cluster mixes different things.


        With `cluster`, the model chooses how to divide that cluster. With `items`, each of the items

        ends up in a different cluster. If both are given, `items` is used.'
      type: object
      properties:
        type:
          enum:
          - split
        cluster:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        items:
          anyOf:
          - type: array
            items:
              anyOf:
              - type: string
                maxLength: 1000
                minLength: 1
              - type: integer
            maxItems: 100
            minItems: 2
          - type: 'null'
          default: null
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      anyOf:
      - required:
        - cluster
        properties:
          cluster:
            not:
              type: 'null'
      - required:
        - items
        properties:
          items:
            not:
              type: 'null'
    Merge:
      title: Merge
      description: 'A report that clusters are the same thing, or that items belong together.


        With `clusters`, the model merges them and may leave some items out, unless `force` is true.

        With `items`, their clusters are merged and the items end up together. If both are given,

        `items` is used. `into` names the cluster whose id survives.'
      type: object
      properties:
        type:
          enum:
          - merge
        clusters:
          anyOf:
          - type: array
            items:
              anyOf:
              - type: string
                maxLength: 1000
                minLength: 1
              - type: integer
            maxItems: 1000
            minItems: 2
          - type: 'null'
          default: null
        items:
          anyOf:
          - type: array
            items:
              anyOf:
              - type: string
                maxLength: 1000
                minLength: 1
              - type: integer
            maxItems: 1000
            minItems: 2
          - type: 'null'
          default: null
        force:
          type: boolean
          default: false
        into:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      anyOf:
      - required:
        - clusters
        properties:
          clusters:
            not:
              type: 'null'
      - required:
        - items
        properties:
          items:
            not:
              type: 'null'
    Undo:
      title: Undo
      description: 'A request to reverse the edit that an earlier event made.


        `event` is the earlier event''s id. If that was a CloudEvent, `event_source` may give its source.'
      type: object
      properties:
        type:
          enum:
          - undo
        event:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
        event_source:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - event
    Move:
      title: Move
      description: A request to put items in the cluster `to`, or in a new cluster if `to` is absent.
      type: object
      properties:
        type:
          enum:
          - move
        items:
          type: array
          items:
            anyOf:
            - type: string
              maxLength: 1000
              minLength: 1
            - type: integer
          maxItems: 100000
          minItems: 1
        to:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - items
    Add:
      title: Add
      description: "A request to add an item, or to replace the features and fields of a known item.\n\
        \n- `text`, `vector` or `pairs` (scores by item id) gives the features, in the kind that the\n\
        \  collection was loaded with.\n- `fields` is the item's record.\n- `cluster` puts the item in\
        \ that cluster. With `create`, an unknown cluster is created.\n- `place` has the worker find the\
        \ item's cluster.\n- `beside` puts a new item in the same cluster as the item with that id."
      type: object
      properties:
        type:
          enum:
          - add
        item:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
        cluster:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        text:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        vector:
          anyOf:
          - type: array
            items:
              type: number
            maxItems: 100000
          - type: 'null'
          default: null
        pairs:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: number
            maxProperties: 100000
          - type: 'null'
          default: null
        fields:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            maxProperties: 100
          - type: 'null'
          default: null
        place:
          anyOf:
          - type: boolean
          - type: 'null'
          default: null
        create:
          type: boolean
          default: false
        beside:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - item
    Remove:
      title: Remove
      description: 'A request to remove an item and erase its data.


        If `erase` is false, the item''s record is kept for as long as the removal can be undone.'
      type: object
      properties:
        type:
          enum:
          - remove
        item:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
        erase:
          type: boolean
          default: true
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - item
    KeepTogether:
      title: KeepTogether
      description: A decision that the current members of a cluster belong together. No item moves.
      type: object
      properties:
        type:
          enum:
          - keep_together
        cluster:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - cluster
    KeepApart:
      title: KeepApart
      description: A decision that the given clusters are different things. No item moves.
      type: object
      properties:
        type:
          enum:
          - keep_apart
        clusters:
          type: array
          items:
            anyOf:
            - type: string
              maxLength: 1000
              minLength: 1
            - type: integer
          maxItems: 1000
          minItems: 2
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - clusters
    Sync:
      title: Sync
      description: "A move that follows the upstream clusterer. The command `clustermend sync` sends these.\n\
        \nUnlike a person's move, it leaves an item in place if moving it would break a decision.\n\n\
        - `items` join the most similar of the clusters that hold the items in `beside`. Without\n  `beside`,\
        \ they form a new cluster.\n- `corrected` has the edit number of each cluster's latest correction,\
        \ as the sender saw it. A\n  cluster that was never corrected is left out. The event is stale\
        \ if a number differs."
      type: object
      properties:
        type:
          enum:
          - sync
        items:
          type: array
          items:
            anyOf:
            - type: string
              maxLength: 1000
              minLength: 1
            - type: integer
          maxItems: 100000
        beside:
          type: array
          items:
            anyOf:
            - type: string
              maxLength: 1000
              minLength: 1
            - type: integer
          maxItems: 1000
          default: []
        corrected:
          type: object
          propertyNames:
            maxLength: 1000
            minLength: 1
          additionalProperties:
            type: integer
          default: {}
        id:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: integer
          - type: 'null'
          default: null
        actor:
          anyOf:
          - type: string
            maxLength: 1000
          - type: integer
          - type: 'null'
          default: null
        time:
          anyOf:
          - type: string
            format: date-time
          - type: 'null'
          default: null
        versions:
          anyOf:
          - type: object
            propertyNames:
              maxLength: 1000
              minLength: 1
            additionalProperties:
              type: integer
              minimum: 1
            maxProperties: 1000
          - type: 'null'
          default: null
        confirm:
          type: boolean
          default: false
        generation:
          anyOf:
          - type: string
            maxLength: 1000
            minLength: 1
          - type: 'null'
          default: null
        review:
          type: boolean
          default: false
        comment:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - type
      - items
    Result:
      title: Result
      description: "The outcome of one event.\n\n- `id` is the event's id, and `source` is its source\
        \ if it was a CloudEvent.\n- `reason` is a stable code that explains the `status`, and `message`\
        \ explains it in words.\n- `edit` is the number of the edit that the event made. For a duplicate,\
        \ it is the edit that the\n  event made the first time.\n- `clusters` are the live clusters that\
        \ the edit left, or those that prevented it.\n- `blocked_by` is the id of the event that prevented\
        \ this one.\n- `kept` has the ids of the decisions that changed the outcome, and `overruled` has\
        \ the ids of\n  the decisions that the event ended.\n- `score` is the score of a placed item's\
        \ best cluster. `runner_up` is the best cluster that the\n  item did not join, and `runner_up_score`\
        \ is that cluster's score.\n- `settled_by` is in the second result of a `held` report: the id\
        \ of the event that settled it."
      type: object
      properties:
        id:
          type: string
        status:
          enum:
          - applied
          - duplicate
          - held
          - noop
          - rejected
          - stale
        reason:
          anyOf:
          - type: string
          - type: 'null'
        edit:
          anyOf:
          - type: integer
          - type: 'null'
        clusters:
          type: array
          items:
            $ref: '#/components/schemas/ClusterState'
        message:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        blocked_by:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        source:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        kept:
          type: array
          items:
            type: string
          default: []
        overruled:
          type: array
          items:
            type: string
          default: []
        score:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        runner_up:
          anyOf:
          - type: string
          - type: 'null'
          default: null
        runner_up_score:
          anyOf:
          - type: number
          - type: 'null'
          default: null
        settled_by:
          anyOf:
          - type: string
          - type: 'null'
          default: null
      required:
      - id
      - status
      - reason
      - edit
      - clusters
    ClusterState:
      title: ClusterState
      description: A cluster's state after an event. If the event was not applied, this is its current
        state.
      type: object
      properties:
        id:
          type: string
        version:
          type: integer
        size:
          type: integer
      required:
      - id
      - version
      - size
    Change:
      title: Change
      description: "The effect of one edit on one cluster.\n\n- `id` is the same in every repeat of this\
        \ record, so a consumer can skip the repeats.\n- `version` and `size` are the cluster's after\
        \ the edit. `pure` says whether the cluster is\n  believed to lie within one true cluster.\n-\
        \ `added` and `removed` are the ids of the items that joined and left the cluster.\n- `successors`\
        \ are the clusters that took a retired cluster's items, the largest share first.\n- `cause` is\
        \ the id of the event, and `edit` is the number of the edit.\n- `part` and `parts` number the\
        \ records of a change whose lists are too long for one record."
      type: object
      properties:
        id:
          type: string
        type:
          enum:
          - cluster.changed
        collection:
          type: string
        cluster:
          type: string
        version:
          type: integer
        change:
          enum:
          - created
          - retired
          - updated
        size:
          type: integer
        pure:
          type: boolean
        added:
          type: array
          items:
            type: string
        removed:
          type: array
          items:
            type: string
        successors:
          type: array
          items:
            type: string
        cause:
          type: string
        edit:
          type: integer
        time:
          type: string
        part:
          type: integer
          default: 1
        parts:
          type: integer
          default: 1
      required:
      - id
      - type
      - collection
      - cluster
      - version
      - change
      - size
      - pure
      - added
      - removed
      - successors
      - cause
      - edit
      - time
