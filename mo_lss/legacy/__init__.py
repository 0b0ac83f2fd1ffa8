"""All that is known of earlier formats: functions that bring their records up to today's."""
